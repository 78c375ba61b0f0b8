"""Pass poses from ROS 2 to `mavp pilot --mocap udp:127.0.0.1:PORT`. It needs only ROS, and not mavp-gym.

    python3 ros2_poses.py 24541 drone=/vrpn_mocap/x500/pose load=/vrpn_mocap/ball/pose ann=/vrpn_mocap/helmet/pose

Each topic must carry geometry_msgs/PoseStamped, in one frame with z up.
"""

import argparse
import functools
import json
import socket

import rclpy
from geometry_msgs.msg import PoseStamped
from rclpy.qos import qos_profile_sensor_data


def send(sender, port, name, message):
    p, q = message.pose.position, message.pose.orientation
    body = {"position": [p.x, p.y, p.z], "quaternion_xyzw": [q.x, q.y, q.z, q.w]}
    frame = {"bodies": {name: body}}
    stamp = message.header.stamp
    if stamp.sec or stamp.nanosec:  # some drivers leave it at zero
        frame["time"] = stamp.sec + stamp.nanosec / 1e9
    sender.sendto(json.dumps(frame).encode(), ("127.0.0.1", port))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("port", type=int)
    parser.add_argument("bodies", nargs="+", metavar="NAME=TOPIC")
    given = parser.parse_args()
    rclpy.init()
    node = rclpy.create_node("mavp_poses")
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as sender:
        for each in given.bodies:
            name, topic = each.split("=", 1)
            callback = functools.partial(send, sender, given.port, name)
            node.create_subscription(PoseStamped, topic, callback, qos_profile_sensor_data)
        rclpy.spin(node)
