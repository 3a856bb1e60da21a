import pytest

from tests.market.inputs.helpers import refused, warned


@pytest.mark.parametrize(
    ("text", "slots"),
    [
        ("who,a,b\nNA,12,-4.5\n007,0,1e20\n", ["a", "b"]),
        ("Round 3\n\nbidder;a;b;\nNA;12;−4,5;\n007;0;1e20;\n", ["a", "b"]),
        (",0,1\nNA,12,-4.5\n007,0,1e20\n", ["0", "1"]),
        ("bidder,10,20\nNA,12,-4.5\n007,0,1e20\n", ["10", "20"]),
        ("NA,12,-4.5\n007,0,1e20\n", ["slot 1", "slot 2"]),
        ("NA;12;-4,5\n007;0;1e20\n", ["slot 1", "slot 2"]),
    ],
)
def test_bids_with_and_without_a_header(bids, text, slots):
    read = bids(text)
    assert (read.bidders, read.slots) == (["NA", "007"], slots)
    assert read.amounts.tolist() == [[12, -4.5], [0, 1e20]]


def test_a_first_row_that_may_be_a_header_is_kept_and_reported(bids):
    read = bids("a,1,2\nb,5,6\n")
    assert read.amounts.tolist() == [[1, 2], [5, 6]]
    assert warned(read, "Row 1 is taken as the bids of 'a'")


def test_a_header_that_may_be_bids_is_reported(bids):
    assert warned(bids("block,10,20\nb,5,6\n"), "'block' is taken as the header")


def test_the_decimal_option(bids):
    with refused("--decimal"):
        bids("bidder;a\nx;1,105\n")
    assert bids("bidder;a\nx;1,105\n", ",").amounts.tolist() == [[1.105]]
    assert bids("bidder;a;b\nx;1,105;2.5\n").amounts.tolist() == [[1105, 2.5]]


@pytest.mark.parametrize("cell", ["nan", "inf", "-inf", "", "high", "1e101", "-1e101"])
def test_a_bid_must_be_finite_and_within_the_limit(bids, cell):
    with refused(f"row 3: '{cell}' in column 'b'"):
        bids(f"bidder,a,b\nx,1,2\ny,3,{cell}\n")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x,12,oops\ny,3,4\n", "row 1: 'oops'"),
        ("x,12\ny,3,4\nz,5,6\n", "row 1: ''"),
        ("12,4\n8,7\n", "may be bidders or bids"),
        ("a,b\n12,4\n8,7\n", "may be bidders or bids"),
        ("bidder\nx\n", "no bids"),
    ],
)
def test_no_row_or_column_of_bids_is_swallowed(bids, text, message):
    with refused(message):
        bids(text)
