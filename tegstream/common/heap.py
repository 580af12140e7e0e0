"""A hint to the C library's allocator."""


def reuse_blocks_up_to(size: int) -> None:
    """Have glibc keep freed blocks of up to `size` bytes, as it does once it has seen one.

    Otherwise each array of a few hundred kilobytes is fresh pages, which can double the time of
    work that makes many of them. Elsewhere, this does nothing.
    """
    bytes(size)
