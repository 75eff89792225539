import pytest

from pdefrf import InputError
from pdefrf.base.number_tables import table_in
from pdefrf.model.lookup import with_points


@pytest.mark.parametrize(
    "text",
    [
        "t,u,Remarks\n0,1.5,checked\n1,2.5,\n2,3.5,checked again\n",
        "Run 3\n\nname;t;u\np1;0;1,5\np2;1;2,5\np3;2;3,5\n",
        't,u,note\n0,"1,5","a, b"\n1,"2,5",c\n2,"3,5",d\n',
    ],
)
def test_a_column_of_words_is_left_out(text):
    header, values = table_in(text)
    assert (header, values.tolist()) == (["t", "u"], [[0, 1.5], [1, 2.5], [2, 3.5]])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("0,5 N\n1,6 N\n", "the last is '1,6 N'"),
        ("0;u = 5\n1;u = 6\n", "no row of numbers"),
        ("0;n/a\n1;n/a\n", "no row of numbers"),
        ("0;1\n1;2\n2;lost\n", "line 3"),
        ("0;1,5\n1;1.299,54\n", "without separators of thousands"),
    ],
)
def test_a_column_that_may_be_data_is_not(text, message):
    with pytest.raises(InputError, match=message):
        table_in(text)


def test_a_look_up_table_with_its_argument_second_is_refused(tmp_path):
    (tmp_path / "f.csv").write_text("force (N),gap (m)\n0,1\n2,3\n")
    assert with_points('table(force, "f.csv")', tmp_path) == "table(force, 0.0, 1.0, 2.0, 3.0)"
    with pytest.raises(InputError, match="first column must be the table's argument"):
        with_points('table(gap, "f.csv")', tmp_path)
