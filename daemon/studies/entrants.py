"""From the models named on a command line to what a backtest runs."""

from collections.abc import Sequence

import msgspec
from msgspec.structs import replace

from trigg.daemon.config.checks import check_settings
from trigg.daemon.config.errors import InputError
from trigg.daemon.engine.contract.records import labels_of
from trigg.daemon.engine.contract.settings import MAX_MEMBERS, Group
from trigg.daemon.intake.files.dataset import Dataset
from trigg.daemon.studies.backtest import Entrant
from trigg.models.joint.registry import JOINT_MODELS, joint_model_from
from trigg.models.registry import MODELS, model_from
from trigg.numeric.naming import Named

USUAL = ("auto", "naive", "ses", "holt_winters", "theta", "arima")


def check_models(models: Sequence[Named], group_models: Sequence[Named]) -> None:
    """Raise InputError for a model that does not exist or has a wrong option."""
    try:
        for model in models:
            (joint_model_from if _only_joint(model) else model_from)(model)
        for model in group_models:
            joint_model_from(model)
    except ValueError as error:
        raise InputError(str(error)) from None


def entrants(data: Dataset, models: Sequence[Named], group_models: Sequence[Named]) -> list[Entrant]:
    """With no model named, the feed's own and the usual ones, and its groups as configured. Raises InputError."""
    found = [
        Entrant(_title(model), replace(data.feed, model=model))
        for model in models or ([data.feed.model] if group_models else [data.feed.model, *USUAL])
        if not _only_joint(model)
    ]
    for model in [*filter(_only_joint, models), *group_models]:
        groups = tuple(replace(group, model=model) for group in data.groups or [_everything(data)])
        found.append(Entrant(f"group {_title(model)}", data.feed, groups))
    if data.groups and not models and not group_models:
        found.append(Entrant("groups as configured", data.feed, data.groups))
    for entrant in found:
        try:
            check_settings((entrant.feed,), entrant.groups)
        except ValueError as error:
            raise InputError(f"{entrant.name}: {error}") from None
    return list({entrant.name: entrant for entrant in found}.values())


def _name(model: Named) -> str:
    return model if isinstance(model, str) else str(model.get("name"))


def _only_joint(model: Named) -> bool:
    return _name(model) in JOINT_MODELS and _name(model) not in MODELS


def _title(model: Named) -> str:
    options = {} if isinstance(model, str) else {key: value for key, value in model.items() if key != "name"}
    return " ".join([_name(model), *(f"{key}={msgspec.json.encode(value).decode()}" for key, value in options.items())])


def _everything(data: Dataset) -> Group:
    """All the series of a file as one group."""
    if not 2 <= len(data.keys) <= MAX_MEMBERS:
        raise InputError(
            f"a group's model needs 2 to {MAX_MEMBERS} series, and the file has {len(data.keys):,}. "
            "Say which belong together in a [[group]], and pass --config."
        )
    labels = [labels_of(key) for key in data.keys]
    members = {name: tuple(dict.fromkeys(each[name] for each in labels)) for name in labels[0]}
    return Group(name="all", feed=data.feed.name, members=members)
