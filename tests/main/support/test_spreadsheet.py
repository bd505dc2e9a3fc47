import pytest

from main.support.spreadsheet import guard_cell, unguard_cell


@pytest.mark.parametrize("text", ["=1+1", "+1", "-x", "@a", "\tx", "\rx", " =1", "'=1", "''@"])
def test_a_formula_is_guarded_and_comes_back(text):
    assert guard_cell(text) == f"'{text}"
    assert unguard_cell(guard_cell(text)) == text


@pytest.mark.parametrize("text", ["", "C3", "'tis", "a=b"])
def test_other_text_is_untouched(text):
    assert guard_cell(text) == unguard_cell(text) == text
