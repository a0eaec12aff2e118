"""Checks a schedule against a PGLib-UC instance, from the benchmark's own rules and raw JSON."""

import numpy as np

SLACK_MW = 1e-4


def audited_cost(instance, results):
    """Asserts that the schedule is feasible, and returns what it costs."""
    total_mw, spare_mw, cost = np.zeros(len(results)), np.zeros(len(results)), 0
    for name, plant in instance["renewable_generators"].items():
        mw = _output(results, name)
        assert (mw >= np.array(plant["power_output_minimum"]) - SLACK_MW).all()
        assert (mw <= np.array(plant["power_output_maximum"]) + SLACK_MW).all()
        total_mw += mw
    for name, unit in instance["thermal_generators"].items():
        on, mw = (
            [any(u["participant"] == name for u in r.details["on"]) for r in results],
            _output(results, name),
        )
        points = unit["piecewise_production"]
        cost += np.interp(mw[on], [p["mw"] for p in points], [p["cost"] for p in points]).sum()
        cost += _start_costs(unit, on)
        total_mw, spare_mw = total_mw + mw, spare_mw + _spare_mw(unit, on, mw)
    assert np.allclose(total_mw, instance["demand"], rtol=0, atol=1e-3)
    assert (spare_mw >= np.array(instance["reserves"]) - 1e-3).all()
    return cost


def _output(results, name):
    return np.array([sum(result.awards.get(name, {}).values()) for result in results], float)


def _start_costs(unit, on):
    was, cost = bool(unit["unit_on_t0"]), 0
    hours = unit["time_up_t0" if was else "time_down_t0"]
    for now in on:
        assert now or not unit["must_run"]
        if now != was:
            assert hours >= unit["time_up_minimum" if was else "time_down_minimum"]
            if now:
                cost += [start["cost"] for start in unit["startup"] if hours >= start["lag"]][-1]
            was, hours = now, 0
        hours += 1
    return cost


def _spare_mw(unit, on, mw):
    on, mw = [unit["unit_on_t0"], *on, True], [unit["power_output_t0"], *mw]
    above = [output - unit["power_output_minimum"] * running for output, running in zip(mw, on, strict=False)]
    assert on[1] or mw[0] <= unit["ramp_shutdown_limit"]
    spare = []
    for t in range(1, len(mw)):
        assert above[t] >= -SLACK_MW and above[t - 1] - above[t] <= unit["ramp_down_limit"] + SLACK_MW
        tops = [unit["power_output_maximum"] * on[t], mw[t] + unit["ramp_up_limit"] - above[t] + above[t - 1]]
        tops += [unit["ramp_startup_limit"]] * (not on[t - 1]) + [unit["ramp_shutdown_limit"]] * (
            not on[t + 1]
        )
        spare.append(min(tops) - mw[t])
    assert min(spare) >= -SLACK_MW
    return spare
