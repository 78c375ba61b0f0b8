"""`mavp list`."""

from mavp_gym.scripts import common


def command(as_json: common.JsonOption = False) -> None:
    """List the environments, with their vehicles, experts, baselines and shipped policies."""
    from mavp_gym.agents.policies.loading import pretrained_index
    from mavp_gym.agents.policies.specs import SHIPPED
    from mavp_gym.experts.registry import expert_names
    from mavp_gym.formats.schema import shipped
    from mavp_gym.registry import env_ids, import_object, lookup

    rows = []
    served = {name: pretrained_index(name=name) for name in SHIPPED}
    for env_id in env_ids():
        entry = lookup(env_id)
        task = import_object(entry.task)
        rows.append(
            {
                "id": env_id,
                "vehicle": task.vehicle.name,
                "task": entry.summary,
                "actions": task.vehicle.actions,
                "policies": [*expert_names(task.name), *(name for name in SHIPPED if env_id in served[name])],
            }
        )
    if as_json:
        common.print_json(rows)
        return
    scenarios = ", ".join(sorted(path.stem for path in shipped("scenarios").glob("*.yaml")))
    common.print_table(
        "Environments",
        ["id", "vehicle", "task", "policies"],
        [(row["id"], row["vehicle"], row["task"], ", ".join(row["policies"])) for row in rows],
        f"Scenarios for --config: {scenarios}",
    )
