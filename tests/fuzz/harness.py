"""Running a check under atheris, which is installed apart: pip install atheris."""

import inspect
import sys
import tempfile
from pathlib import Path


def fuzz(check, seeds):
    """Start from these inputs. The command line is libFuzzer's; an input that fails is left in the current folder."""
    import atheris

    for name, module in list(sys.modules.items()):
        if name.startswith(("trigg.daemon.intake", "trigg.daemon.config")):
            own = [item for item in vars(module).values() if getattr(item, "__module__", None) == name]
            methods = [method for item in own if inspect.isclass(item) for method in vars(item).values()]
            for function in filter(inspect.isfunction, own + methods):
                if function.__module__ == name:
                    atheris.instrument_func(function)
    corpus = Path(tempfile.mkdtemp(prefix="trigg-corpus-"))
    for number, seed in enumerate(seeds):
        (corpus / str(number)).write_bytes(seed)
    atheris.Setup([*sys.argv, str(corpus)], check)
    atheris.Fuzz()
