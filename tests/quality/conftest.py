import pytest
import yaml

from bayenv_core.counts.convert import convert_part, gather_parts
from bayenv_core.counts.store import CountStore
from bayenv_core.study.config import load_config
from bayenv_core.study.load import load_study
from bayenv_core.variants.formats import decide_format
from benchmarks.artefacts.simulation import write_study


@pytest.fixture(scope="session")
def read_in(tmp_path_factory):
    """Writes a simulated study as a VCF, and gives the count store and the study that a run would have."""

    def read(simulated, form="calls"):
        folder = tmp_path_factory.mktemp("study")
        write_study(simulated, folder, form)
        config = load_config(yaml.safe_load((folder / "config.yaml").read_text()), folder)
        study = load_study(config)
        name = decide_format(config, study.design)
        convert_part(config, study.design, name, 0, 1, folder / "part")
        gather_parts(
            config, study.design, name, [folder / "part"], folder / "counts", folder / "records.json"
        )
        return CountStore(folder / "counts"), study

    return read
