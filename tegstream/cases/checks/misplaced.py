"""`misplaced`: a child whose readings do not show in its parent's.

The `balance` check finds these as it judges a family, so this module only gives the kind its words.
"""

from tegstream.cases.checks.balance import FamilyCheck
from tegstream.cases.subjects import CaseState
from tegstream.cases.wording import Wording


class Misplaced(FamilyCheck):
    kind = "misplaced"
    fleet_did = "left their parents"

    def sentence(self, case: CaseState, words: Wording) -> str:
        return (
            f"Its readings {words.tense('have not shown', 'did not show')} in those of "
            f"{case.parent!r} {words.days}, so it is under another parent, or they are not real"
        )


CHECK = Misplaced()
