"""Who lends a regression, and on what."""

from typing import Annotated, Literal

from pydantic import Field

from mi_toolkit.core.errors import joined
from mi_toolkit.core.specification import Count, Label, Many, specification


@specification
class Donors:
    """Subjects who were observed at the visit. Below `min_donors`, the scenario takes the `fallback` in their place."""

    arm: Literal["own", "reference", "all"] = "own"
    status: Literal["any", "before-event", "after-event", "same"] = "any"
    history: Literal["all", "last-before-event", "none"] = "all"
    events: Annotated[Many[Label], Field(min_length=1)] | None = None
    min_donors: Count | None = None
    fallback: "Donors | Label | None" = None

    @property
    def chain(self) -> list["Donors | str"]:
        """Itself, and then its fallbacks in turn."""
        last = self.fallback
        return [self, *(last.chain if isinstance(last, Donors) else [] if last is None else [last])]

    def describe(self) -> str:
        arm = {"own": "of the same arm", "reference": "of the reference arm", "all": "of all arms"}[self.arm]
        event = joined(self.events).replace(" and ", " or ") if self.events else "an event"
        status = {
            "any": "",
            "before-event": f" before {event}",
            "after-event": f" after {event}",
            "same": f" who, like the recipient, had or had not yet had {event}",
        }[self.status]
        history = {
            "all": " and the earlier visits",
            "last-before-event": ", the last value before the event and the number of its visit",
            "none": " alone",
        }[self.history]
        treatment = "treatment, " * (self.arm == "all")
        return f"the regression, in subjects {arm} observed at the visit{status}, on {treatment}the covariates{history}"
