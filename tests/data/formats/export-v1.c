/* Firmware written against version 1 of the exported header, for MAVPHumans-v0. */
#include "mavp_policy.h"

static mavp_policy_state state;

int main(void)
{
    float observation[MAVP_POLICY_OBSERVATION_SIZE] = {0}, action[MAVP_POLICY_ACTION_SIZE];
    observation[MAVP_OBSERVATION_TIME] = MAVP_POLICY_PERIOD;
    observation[MAVP_OBSERVATION_OBSTACLES + MAVP_OBSERVATION_OBSTACLES_STRIDE + MAVP_OBSERVATION_OBSTACLES_PRESENT] = 1;
    mavp_policy_reset(&state);
    return mavp_policy_step(&state, observation, action) || action[MAVP_ACTION_CLIMB] > 1 || MAVP_POLICY_FORMAT_VERSION != 1;
}
