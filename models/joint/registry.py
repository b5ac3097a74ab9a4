"""Every model of a group, by the name that settings use. docs/kernels.md says how to add one."""

from trigg.models.joint.auto import JointAuto
from trigg.models.joint.cdls import Cdls
from trigg.models.joint.combination import Combination
from trigg.models.joint.mexps import Mexps
from trigg.models.joint.model import JointModel
from trigg.models.joint.statespace import Statespace
from trigg.models.joint.transfer import Transfer
from trigg.models.joint.var import Var
from trigg.numeric.naming import Named, build


class _Combination(Combination, frozen=True):
    @staticmethod
    def member(setting: Named) -> JointModel:
        return joint_model_from(setting)


JOINT_MODELS: dict[str, type[JointModel]] = {
    "mexps": Mexps,
    "var": Var,
    "cdls": Cdls,
    "statespace": Statespace,
    "combination": _Combination,
    "auto": JointAuto,
    "transfer": Transfer,
}


def joint_model_from(setting: Named) -> JointModel:
    """The model that a group's setting names. Raises ValueError with the cause."""
    return build("group model", setting, JOINT_MODELS)
