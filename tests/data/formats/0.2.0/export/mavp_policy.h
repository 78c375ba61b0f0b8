/* A policy for MAVPDelivery-v0, written by mavp-gym 0.2.0.
 * From: policy.onnx
 * SHA-256 of the policy file: 5431aab585d920ee1eb86c0558ab2d445889f7279256d9fcd9e44f2f5e66cbfa
 */
#ifndef MAVP_POLICY_H
#define MAVP_POLICY_H

#define MAVP_POLICY_FORMAT_VERSION 1
#define MAVP_POLICY_OBSERVATION_SIZE 134
#define MAVP_POLICY_ACTION_SIZE 3
#define MAVP_POLICY_PERIOD 0.05f /* s between two steps */

/* Where each block of the observation begins, with its shape; and each action's index, with its values in SI units. */
#define MAVP_OBSERVATION_QUAD_POSITION 0 /* 3, m, world frame */
#define MAVP_OBSERVATION_QUAD_VELOCITY 3 /* 3, m/s, world frame */
#define MAVP_OBSERVATION_LOAD_POSITION 6 /* 3, m, world frame */
#define MAVP_OBSERVATION_LOAD_VELOCITY 9 /* 3, m/s, world frame */
#define MAVP_OBSERVATION_AUTOPILOT 12 /* 6 */
#define MAVP_OBSERVATION_ATTITUDE 18 /* 2, rad, world frame */
#define MAVP_OBSERVATION_RECENT_ACTIONS 20 /* 8 x 3 */
#define MAVP_OBSERVATION_TIME 44 /* 1, s */
#define MAVP_OBSERVATION_GOAL 45 /* 3, m, world frame */
#define MAVP_OBSERVATION_GOAL_VELOCITY 48 /* 3, m/s, world frame */
#define MAVP_OBSERVATION_ROOM 51 /* 3, m, world frame */
#define MAVP_OBSERVATION_OBSTACLES 54 /* 8 x 10 */
#define MAVP_OBSERVATION_OBSTACLES_STRIDE 10 /* from one row to the next */
#define MAVP_OBSERVATION_OBSTACLES_POSITION 0 /* 3, m, world frame, within a row */
#define MAVP_OBSERVATION_OBSTACLES_VELOCITY 3 /* 3, m/s, world frame, within a row */
#define MAVP_OBSERVATION_OBSTACLES_SIZE 6 /* 3, m, world frame, within a row */
#define MAVP_OBSERVATION_OBSTACLES_PRESENT 9 /* 1, within a row */
#define MAVP_ACTION_PITCH 0 /* -1, 0 and 1 command -0.261799, 0 and 0.261799 */
#define MAVP_ACTION_ROLL 1 /* -1, 0 and 1 command -0.261799, 0 and 0.261799 */
#define MAVP_ACTION_CLIMB 2 /* -1, 0 and 1 command -1, 0 and 1 */

/* 4660 bytes, which may be too many for a task's stack. Each drone that is flown needs its own. */
typedef struct mavp_policy_state {
    float memory[100];
    float work[1065]; /* nothing in it is kept between steps */
} mavp_policy_state;

#ifdef __cplusplus
extern "C" {
#endif

/* Call this before each flight. */
void mavp_policy_reset(mavp_policy_state *state);

/* Returns 0. If the observation or a result is not finite it returns 1, gives the zero action and keeps its memory. */
int mavp_policy_step(mavp_policy_state *state, const float *observation, float *action);

#ifdef __cplusplus
}
#endif

#endif
