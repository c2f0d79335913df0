"""A plan with its data, checked as far as is possible without fitting."""

import dataclasses
import os
from dataclasses import dataclass
from pathlib import Path

from mi_toolkit.core.errors import InputError, Note
from mi_toolkit.data.cohort import AnyTrial
from mi_toolkit.data.spec import sources
from mi_toolkit.data.trial import read_trial
from mi_toolkit.pipeline.checks import check_plan
from mi_toolkit.pipeline.folder import sha256
from mi_toolkit.plan import Plan, read_plan


@dataclass(frozen=True, eq=False)
class Study:
    """`inputs` are the files that were read, by their key in the plan."""

    plan: Plan
    trial: AnyTrial
    inputs: dict[str, Path] = dataclasses.field(default_factory=dict)
    plan_notes: tuple[Note, ...] = ()
    templates: Path | None = None
    digest: str = ""  # Of the plan's file.

    @classmethod
    def read(cls, plan: Plan | str | os.PathLike[str]) -> "Study":
        """Paths are relative to the plan's file, or for a Plan object to the working directory."""
        notes: list[Note] = []
        inputs, folder = {}, Path()
        if not isinstance(plan, Plan):
            inputs["plan"], folder = Path(plan), Path(plan).parent
            plan, notes = read_plan(Path(plan))
        trial = read_trial(plan.data, plan.event, folder)
        inputs |= {key: folder / source.path for key, source in sources(plan.data, plan.event).items()}
        templates = plan.report.templates and folder / plan.report.templates
        if templates:
            if not os.path.isdir(templates):
                raise InputError(
                    f"[report]: there is no folder {templates}. Paths in a plan are relative to the plan's folder."
                )
            inputs |= {
                f"template {path.name}": path
                for path in sorted(templates.glob("*.html")) + sorted(templates.glob("*.css"))
            }
        digest = sha256(inputs["plan"]) if "plan" in inputs else ""
        return cls(dataclasses.replace(plan, data=trial.spec), trial, inputs, tuple(notes), templates, digest)

    @property
    def notes(self) -> list[Note]:
        return [*self.plan_notes, *self.trial.notes]

    def check(self) -> list[Note]:
        """Raise every problem that the sections have with the data; or else give what a run would have to say."""
        return check_plan(self.plan, self.trial, self.templates)
