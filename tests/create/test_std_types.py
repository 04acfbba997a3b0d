import pandapower as pp
import pytest

from pp_acdc import NetworkError
from pp_acdc.create.std_types import available_dc_std_types, dc_line_columns


@pytest.mark.parametrize(
    ("ours", "source"),
    [
        ("Al 50 0.75 kV", "NAYY 4x50 SE"),
        ("Al 120 0.75 kV", "NAYY 4x120 SE"),
        ("Al 150 0.75 kV", "NAYY 4x150 SE"),
        ("Al 95 20 kV", "NA2XS2Y 1x95 RM/25 12/20 kV"),
        ("Al 240 20 kV", "NA2XS2Y 1x240 RM/25 12/20 kV"),
    ],
)
def test_distribution_types_equal_their_source(ours, source):
    net = pp.create_empty_network()
    assert dc_line_columns(net, ours).items() <= pp.load_std_type(net, source).items()


def test_the_nets_own_types_are_found_and_come_first():
    net = pp.create_empty_network()
    assert dc_line_columns(net, "2400-CU") == {"r_ohm_per_km": 0.0073, "max_i_ka": 2.678}
    pp.create_std_type(net, {"r_ohm_per_km": 0.5, "max_i_ka": 0.1, "q_mm2": 35}, "cable 200 kV", "line_dc")
    assert available_dc_std_types(net).loc["cable 200 kV"].tolist() == [0.5, 0.1]
    assert dc_line_columns(net, "cable 200 kV loop") == {"r_ohm_per_km": 1.0, "max_i_ka": 0.1}


def test_an_unknown_type_gets_a_suggestion():
    with pytest.raises(NetworkError, match="did you mean 'Cu 2500 525 kV'"):
        dc_line_columns(pp.create_empty_network(add_stdtypes=False), "Cu 2500 525kV")
