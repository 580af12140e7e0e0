from tegstream.cli import main

main(prog_name="tegstream")
