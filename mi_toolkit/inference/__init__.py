"""How uncertainty is found: by posterior draws, or by repeating the steps over sets of subjects."""

from mi_toolkit.core.registry import Registry
from mi_toolkit.inference.base import Inference
from mi_toolkit.inference.bootstrap import Bootstrap
from mi_toolkit.inference.jackknife import ConditionalMean
from mi_toolkit.inference.rubin import Rubin

INFERENCES = Registry[Inference](lambda kind: kind.name, [Rubin(), ConditionalMean(), Bootstrap()])
