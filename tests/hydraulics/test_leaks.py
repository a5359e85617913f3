import numpy as np
import pytest

from burstwatch.hydraulics.leaks import circumferential_slope, cracks, longitudinal_slope, spiral_slope


def test_slopes_of_a_10_cm_crack_in_a_plastic_main():
    pipe = {"crack_m": 0.1, "diameter_m": 0.104, "wall_m": 0.003, "elasticity_pa": 3e9}
    assert longitudinal_slope(**pipe) == pytest.approx(7.15e-6, abs=5e-9)
    assert spiral_slope(**pipe, stress_pa=5.2e6) == pytest.approx(5.96e-6, abs=5e-9)
    assert circumferential_slope(**pipe, stress_pa=5.2e6) == pytest.approx(1.12e-6, abs=5e-9)


def test_a_crack_is_an_orifice_whose_area_grows():
    flow_m3s = cracks(0, area_m2=1e-4, slope_m2_per_m=2e-6, cd=0.6).flow_m3s([50, -3])
    assert flow_m3s == pytest.approx([0.6 * 2e-4 * np.sqrt(2 * 9.81 * 50), 0])
