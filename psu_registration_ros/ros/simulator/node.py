"""A robot to try things on. It takes `cmd_vel`, and publishes as its drivers would."""

import math
import time
from typing import Any

import numpy as np
from geometry_msgs.msg import PoseStamped, Twist, TwistStamped
from nav_msgs.msg import Odometry
from rclpy.clock import Clock, ClockType
from rclpy.node import Node
from sensor_msgs.msg import Imu, PointCloud2
from std_msgs.msg import UInt32
from tf2_msgs.msg import TFMessage

from ...geometry import roll_pitch_yaw
from ...io.frame_tree import Link, matrix_of
from ...io.pointcloud2 import Cloud
from ...io.readings import GROUND_TRUTH, ImuReading
from ...settings import SimulatorSettings
from ...simulation.motion_sensors import IMU_NOISE
from ...simulation.robot import STEP, T_BASE_LIDAR, Robot, Sensed
from ..common.compat import LATCHED
from ..common.log import Log
from ..common.messages import build
from ..common.names import SIMULATED_IMU, SIMULATED_WHEELS
from ..common.parameters import Parameters

NODE_NAME = "simulator_node"
_COMMANDS, _LIDAR_FRAME, _TRUTH = "cmd_vel", "lidar", GROUND_TRUTH[1:]
_WHEEL_STEPS = 2  # The wheels report at 50 Hz.
_WHEEL_COVARIANCES = np.array([np.eye(6), 0.03**2 * np.eye(6)])  # Of the pose, and of the twist.
_LONGEST_STALL = 0.5  # Seconds of its own delay that it makes up in one go.


class SimulatorNode(Node):
    """Construct it, call `start`, and spin it on a single-threaded executor."""

    def __init__(self, **options: Any) -> None:
        super().__init__(NODE_NAME, **options)
        self._log = Log(self.get_logger())
        settings = Parameters(self, SimulatorSettings).settings
        self._robot, self._base = Robot(settings.start, settings.seed), settings.base_frame
        self._clouds = self.create_publisher(PointCloud2, "points", 10)
        self._wheels = self.create_publisher(Odometry, SIMULATED_WHEELS, 100)
        self._imu = self.create_publisher(Imu, SIMULATED_IMU, 100)
        self._truth = self.create_publisher(Odometry, _TRUTH, 100)
        self._collisions = self.create_publisher(UInt32, "~/collisions", LATCHED)
        self._static = self.create_publisher(TFMessage, "/tf_static", LATCHED)
        self.create_subscription(PoseStamped, "~/carry_to", self._carry, 1)
        self._kind = TwistStamped if settings.stamped_cmd_vel else Twist
        self.create_subscription(self._kind, _COMMANDS, self._command, 1)
        self._reported = -1  # The count of collisions.

    def start(self) -> None:
        mount = Link(self._base, _LIDAR_FRAME, T_BASE_LIDAR)
        self._static.publish(build.transforms([mount], build.time(0.0)))
        self._epoch, self._began = time.time(), time.monotonic()
        wall_clock = Clock(clock_type=ClockType.STEADY_TIME)
        self.create_timer(_WHEEL_STEPS * STEP, self._catch_up, clock=wall_clock)
        self.create_timer(1.0, self._name_mismatch, clock=wall_clock)
        topic = self.resolve_topic_name(_COMMANDS)
        self._log.info(f"ready: drive it with {self._kind.__name__} on {topic}")

    def _name_mismatch(self) -> None:
        """Like a real base, it does not hear the other type. Unlike one, it says so."""
        for publisher in self.get_publishers_info_by_topic(self.resolve_topic_name(_COMMANDS)):
            if (sent := publisher.topic_type.rpartition("/")[2]) != self._kind.__name__:
                self._log.warn(
                    f"{publisher.node_name} sends {sent} on {_COMMANDS}, but the robot takes"
                    f" {self._kind.__name__}; see stamped_cmd_vel"
                )

    def _command(self, message: Any) -> None:
        twist = getattr(message, "twist", message)
        try:
            self._robot.command(twist.linear.x, twist.angular.z)
        except ValueError as error:
            self._log.warn(f"ignoring a command: {error}")

    def _carry(self, message: Any) -> None:
        try:
            pose = matrix_of(message.pose.position, message.pose.orientation)
            self._robot.carry_to((*pose[:2, 3], roll_pitch_yaw(pose)[2]))
        except ValueError as error:
            self._log.warn(f"not carrying the robot: {error}", 1.0)
        else:
            self._log.info(f"carried to {pose[:2, 3].round(2).tolist()} m")

    def _catch_up(self) -> None:
        behind = time.monotonic() - self._began - self._robot.stamp
        for _ in range(math.floor(min(behind, _LONGEST_STALL) / STEP)):
            self._publish(self._robot.step())
        if self._robot.collisions != self._reported:
            self._reported = self._robot.collisions
            self._collisions.publish(UInt32(data=self._reported))
            if self._reported:
                self._log.warn(f"collision at {self._robot.pose[:2, 3].round(2).tolist()} m", 1.0)

    def _publish(self, sensed: Sensed) -> None:
        seconds = self._epoch + sensed.stamp
        rates, forces = tuple(sensed.angular_velocity), tuple(sensed.linear_acceleration)
        imu = build.reading(ImuReading(seconds - STEP, self._base, rates, forces))
        imu.angular_velocity_covariance = np.diag(IMU_NOISE[:3] ** 2).ravel()
        imu.linear_acceleration_covariance = np.diag(IMU_NOISE[3:] ** 2).ravel()
        self._imu.publish(imu)
        stamp = build.time(seconds)
        if round(sensed.stamp / STEP) % _WHEEL_STEPS == 0:
            link = Link(SIMULATED_WHEELS, self._base, sensed.T_wheels_base)
            self._wheels.publish(
                build.odometry(link, stamp, sensed.wheel_twist, _WHEEL_COVARIANCES)
            )
        if scan := sensed.scan:
            self._truth.publish(build.odometry(Link(_TRUTH, self._base, self._robot.pose), stamp))
            scan = scan._replace(stamp=self._epoch + scan.stamp)
            self._clouds.publish(build.cloud(Cloud(scan, _LIDAR_FRAME)))
