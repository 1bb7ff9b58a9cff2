"""A damaged or ambiguous file gives one line with the file, the place and the cause."""

import gzip
import json
import pickle

import pytest

import bfa_core as bfa
from tests.files.support import NESTED, table

dumps = json.dumps
HEAD = "outcome,count\n"
LONG = ["1101010101010110000", "101010101010111000"]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "empty"),
        (" \r\n", "empty"),
        ("{}", "no counts"),
        ('{"name": "x"}', "no counts"),
        (HEAD, "no rows"),
        (HEAD + "01,0", "no data"),
        (HEAD + "01,5\n\n11,-2", "line 4: the count '-2' is negative"),
        (HEAD + "01,5\n01,-2", "line 3: .*negative"),
        ('{"counts": {"01": 5, "11": -2}}', r"at \['counts'\]\['11'\]: the count -2 is negative"),
        ('{"01": {"01": 5}, "10": {"11": null}}', r"at \['10'\]\['11'\]: .*not a number"),
        ('{"01": NaN}', "not a number"),
        ('{"01": true}', "not a number"),
        ('{"01": 1e400}', "limit"),
        ('{"01": 2.5}', "not a whole number"),
        (HEAD + "01,5\n11,", "line 3: .*not a number"),
        (HEAD + "01,5\n11", "line 3: .*2 cells"),
        (HEAD + "01,1,234", "line 2: .*2 cells"),
        (HEAD + "01,1.234\n11,2.345", "line 2: .*thousands separator"),
        (HEAD + "01,1.500\n11,0.500", "line 2: .*not a whole number"),
        (HEAD + "011,5\n010,5\n01,5", "line 4: .*has 2 bits where 3"),
        (HEAD + "01,5\n00,5\n011,5", "line 4: .*does not fit in 2 bits"),
        ("011\n010\n011\n10", "line 4: .*has 2 bits where 3"),
        (HEAD + "11,5\n1,5", "line 3: .*leading zeros"),
        (HEAD + "01,5\n02,5", "line 3: .*not made of bits"),
        (HEAD + "01,5\n,5", "line 3: .*is empty"),
        ("0a,5\n01,7\n11,9", "line 1: .*not made of bits"),
        ('{"01": 5, "ab": 5}', r"at \['ab'\]: .*not made of bits"),
        ('["01", "x1", "11"]', r"at \[1\]: .*not made of bits"),
        ('["01", null, "11"]', r"at \[1\]: .*not made of bits"),
        ('{"01": {"01": 5}, "1x": {"11": 5}}', "the mask '1x' is not made of bits"),
        ('{"01": {"01": 5}, "10": {}}', "the mask '10' has no counts"),
        ('{"01": {"01": 5}, "10": 5}', "a mask must hold"),
        ('[{"01": 5}, null, {"01": 5}]', r"at \[1\]: .*no counts"),
        (HEAD + "1.1E+11,5", "line 2: .*a spreadsheet"),
        ("outcome;count\n1,10101E+11;5", "line 2: .*a spreadsheet"),
        ('[{"outcome": 1.1e+21, "count": 5}]', "a spreadsheet"),
        ("# num_bits: 19\n" + HEAD + "".join(f"{key},5\n" for key in LONG), "line 3: .*rounded"),
        ('{"01": 5,\n "01": 6}', "line 2, column 2: the key '01' appears twice"),
        ("{'0': {'1': 5}, '0': {'1': 6}}", "appears twice"),
        ('{"01": 5\n "11": 6}', "line 2, column 2: .*comma"),
        ("[[0, 1], ..., [1, 1]]", "not printed"),
        ("{'01': open('x')}", "'open' stands where a value belongs"),
        ("[90, 3, 2, 5]", "single shots or a histogram"),
        ("01,10\n11,01", "no header"),
        ("01,10,5\n11,01,7", "no header"),
        ("m0,m1,r0,r1\n0,1,1,1\n1,0,0,0", "no header|Add"),
        ("read,outcome,count\n01,10,5", "both 'read' and 'outcome'"),
        ("outcome,tally\n01,5\n11,7", "'tally' may or may not hold the counts"),
        ("01,5\n" + HEAD + "11,7", "line 2: "),
        (dumps({"shots": 50, "counts": NESTED}), "states 50 shots, but its counts sum to 44"),
        (dumps({"shots": 4, "counts": {"01": 8}}), "states 4 shots"),
        (dumps([{"mask": "1", "shots": 5, "counts": {"1": n}} for n in (5, 4)]), "states 5 shots"),
        ("# shots: 1,024\n" + table(), "states 1,024 shots"),
        (table() + "total,,45", "states 45 shots"),
        (dumps({"bit0": "little", "counts": NESTED}), "bit0 must be"),
        (dumps({"flips_undone": False, "counts": NESTED}), '"flips_undone" is False, but True'),
        (dumps({"format": "bitflip-averaging", "version": 2, "x": []}), "version 2, newer"),
        (dumps({"masks": ["01"], "counts": [{"01": 1}] * 2}), "2 circuits, but there are 1 masks"),
        (dumps({"masks": ["01"], "reads": ["01", "11"]}), "2 outcomes beside 1"),
        (gzip.compress(dumps(NESTED).encode(), mtime=0)[:-9], "gzip stream is truncated"),
        (dumps(NESTED).encode("utf-16")[:-1], "UTF-16 text is truncated"),
        (pickle.dumps(NESTED), "a pickle"),
        (b"PK\x03\x04" + bytes(60), "workbook"),
        (bytes(range(256)), "binary data"),
    ],
    ids=lambda value: ascii(value)[:30],
)
def test_refusals(write, content, cause):
    path = write(content)
    with pytest.raises(bfa.BFAError, match=cause) as caught:
        bfa.read_counts(path, flips_undone=True)
    assert str(caught.value).startswith(f"{path}: ") and "\n" not in str(caught.value)


@pytest.mark.parametrize("whole", [dumps(NESTED, indent=1), str(NESTED)])
def test_a_document_cut_anywhere_is_called_truncated(write, whole):
    for end in range(1, len(whole)):
        with pytest.raises(bfa.BFAError, match=r"line \d+: .*truncated"):
            bfa.read_counts(write(whole[:end]))


def test_a_stated_total_can_be_overruled(write):
    assert bfa.read_counts(write(dumps({"shots": 50, "counts": NESTED})), shots=44).shots == 44


def test_paths_and_options(write, tmp_path):
    path = write(dumps({"bit0": "right", "counts": NESTED}))
    for arguments, cause in [
        ({"path": tmp_path / "absent"}, "absent: cannot be read"),
        ({"path": tmp_path}, "cannot be read"),
        ({"path": "a\0b"}, "cannot be read"),
        ({"path": NESTED}, "Shots.from_counts"),
        ({"path": 0}, "path of a file"),
        ({"path": path, "bit0": "left"}, "but 'left' was given"),
        ({"path": path, "num_bits": 0}, "whole number"),
        ({"path": path, "num_bits": 4}, "has 3 bits where 4"),
        ({"path": path, "flips_undone": "no"}, "True or False"),
        ({"path": path, "masks": [[0, 1, 1]]}, "masks of its own"),
        ({"path": path, "masks": tmp_path / "masks"}, "masks: cannot be read"),
    ]:
        for reader in (bfa.read_counts, bfa.read_calibration):
            with pytest.raises(bfa.BFAError, match=cause):
                reader(**arguments)


def test_rows_of_bits_as_masks_must_state_their_order_beside_reads_from_the_right(write):
    path, masks = write('[{"011": 5}]'), write("0 0 1", "masks")
    with pytest.raises(bfa.BFAError, match="Say which"):
        bfa.read_counts(path, masks=masks, bit0="right")
    stated = write("# bit0: left\n0 0 1", "masks")
    assert bfa.read_counts(path, masks=stated, bit0="right").counts == {"111": 5}


@pytest.mark.parametrize(
    ("content", "doubt", "counts"),
    [
        ('{"1": 5, "10": 7}', "read as bits that lost", {"0001": 5, "0010": 7}),
        ("{1: 5, 10: 7}", "read as decimal", {"0001": 5, "1010": 7}),
        ('{"101": 5, "111": 7}', "padded with zeros to the 4", {"0101": 5, "0111": 7}),
    ],
)
def test_a_doubtful_reading_warns(write, content, doubt, counts):
    calibration = bfa.Calibration.from_counts({"0000": 9}, flips_undone=True)
    with pytest.warns(bfa.BFAWarning) as caught:
        shots = bfa.read_counts(write(content), flips_undone=True, calibration=calibration)
    assert shots.counts == counts and any(doubt in str(each.message) for each in caught)


def test_a_bit_order_in_other_words_warns_until_it_is_settled(write):
    path = write(dumps({"endianness": "little", "counts": NESTED}))
    with pytest.warns(bfa.BFAWarning, match="'little'"):
        bfa.read_counts(path)
    assert bfa.read_counts(path, bit0="right").bit0 == "right"
