"""An undetermined value replaces the vehicle's default only if it predicts better."""

from dataclasses import replace

from mavp_gym.fitting.effects import EFFECTS
from mavp_gym.fitting.estimation import Estimation
from mavp_gym.fitting.likelihood import maximise
from mavp_gym.fitting.prediction import overall_error
from mavp_gym.fitting.uncertainty import Estimate

# The share of the error that a value must save where the flights allow the default too. Any fit flatters its own logs.
MARGIN = 0.01


def prefer_defaults(found: Estimation) -> Estimation:
    """With the default in place of each undetermined value that does not predict the fitted flights better."""
    doubtful = [name for name in found.written if found.parameters[name].status == "undetermined"]
    allowed = [name for name in doubtful if found.parameters[name].holds(found.start[name])]
    if not doubtful:
        return found
    error = _error(found)
    ceiling = (1 + MARGIN) * error
    # Values that make up for each other can only give way together, and the others must then follow.
    if allowed and (refitted := _error(trial := _refit(found, allowed))) <= ceiling:
        found = trial
        error = refitted
        ceiling = min(ceiling, (1 + MARGIN) * error)
    for name in doubtful:
        if found.parameters[name].best_fit is None:
            trial = replace(found, parameters=found.parameters | {name: _at_default(found, name)})
            trial_error = _error(trial)
            if trial_error <= (ceiling if name in allowed else error):
                found = trial
                error = trial_error
    return found


def _error(found: Estimation) -> float:
    return overall_error(found.predict(found.recordings))


def _at_default(found: Estimation, name: str) -> Estimate:
    estimate = found.parameters[name]
    return replace(estimate.with_value(found.start[name]), best_fit=estimate.value)


def _refit(found: Estimation, held: list[str]) -> Estimation:
    """With those at their defaults. The other values move, and all keep their intervals."""
    best = found.best
    parameters = dict(found.parameters)
    free = [each for each in best.unknowns if each.name not in held]
    # The fit's own noise model and feed-forward may have made up for the values that are now gone.
    start = {name: value for name, value in best.values.items() if name not in found.model.noise}
    start |= {name: found.start[name] for name in (*held, "rate_feedforward")}
    values = maximise(best.kalman, free, start).values
    for name in (each.name for each in free if each.name not in EFFECTS):
        if name != "lag":
            parameters[name] = parameters[name].with_value(values[name])
        elif "command_delay" in parameters:
            parameters["command_delay"] = parameters["command_delay"].with_value(-values[name])
        else:
            parameters[name] = parameters[name].with_value(max(values[name], 0.0))
    parameters |= {name: _at_default(found, name) for name in held}
    noise = (
        {name: values[name] for name in found.model.noise}
        if best.kalman.model is found.model
        else found.noise
    )
    return replace(found, parameters=parameters, noise=noise)
