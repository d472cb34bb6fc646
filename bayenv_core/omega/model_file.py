"""The model that a run's scan jobs share, in `work/model.json`."""

from dataclasses import asdict

import numpy as np

from bayenv_core.files import PathArg, read_json, write_json
from bayenv_core.model.spec import Model


def save_model(path: PathArg, model: Model) -> None:
    write_json(path, {name: np.asarray(value).tolist() for name, value in asdict(model).items()})


def load_model(path: PathArg) -> Model:
    stored = read_json(path)
    arrays = {name: np.array(value) for name, value in stored.items() if isinstance(value, list)}
    return Model(**(stored | arrays))
