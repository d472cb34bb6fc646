import pytest

from bayenv_core.errors import InputError
from bayenv_core.omega.matrix_file import read_omega
from bayenv_core.study.design import Design

DESIGN = Design(list("abc"), list("abc"))


@pytest.mark.parametrize(
    "layout",
    [
        '"","{}","{}","c"\n"1",1,0,0\n"2",0,2,0\n"3",0,0,3\n',  # R's write.csv with column names only
        "# {} {} c\n1 0 0\n0 2 0\n0 0 3\n",  # NumPy's savetxt with a header
        "population {} {} c\n1 0 0\n0 2 0\n0 0 3\n",
    ],
)
def test_names_in_another_order_are_not_skipped_as_a_title(tmp_path, layout):
    path = tmp_path / "omega.txt"
    path.write_text(layout.format("a", "b"))
    assert read_omega(path, DESIGN).diagonal().tolist() == [1, 2, 3]
    path.write_text(layout.format("b", "a"))
    with pytest.raises(InputError, match="line 1: This line does not list the populations"):
        read_omega(path, DESIGN)
