"""The node in a process of its own, and an ordinary typed rclpy node that talks to it."""

import signal
import subprocess
import sys
import time
from collections import defaultdict

import rclpy
from diagnostic_msgs.msg import DiagnosticArray
from rcl_interfaces import srv
from rclpy.duration import Duration
from rclpy.executors import SingleThreadedExecutor
from rclpy.parameter import Parameter
from rclpy.qos import DurabilityPolicy, QoSProfile
from rclpy.serialization import deserialize_message
from rclpy.signals import SignalHandlerOptions
from rosgraph_msgs.msg import Clock
from std_srvs.srv import Empty

from ridgekf_node import messages
from ridgekf_node.ros.dispatch import message_class

PATIENCE = 40.0  # seconds
DEEP = 400
LATCHED = QoSProfile(depth=10, durability=DurabilityPolicy.TRANSIENT_LOCAL)
RUN = (sys.executable, "-m", "ridgekf_node", "run")
NODE = (sys.executable, "-m", "ridgekf_node.ros.main")


class Process:
    """A child whose output goes to a file."""

    def __init__(self, command, log_path):
        self._log_path = log_path
        with log_path.open("w") as log:
            self.popen = subprocess.Popen(
                [str(word) for word in command], stdout=log, stderr=subprocess.STDOUT
            )

    @property
    def log(self):
        return self._log_path.read_text()

    def stop(self, number=signal.SIGINT):
        self.popen.send_signal(signal.SIGCONT)
        self.popen.send_signal(number)
        try:
            return self.popen.wait(PATIENCE)
        finally:
            self.popen.kill()


class Probe:
    """Every wait is for a condition."""

    def __init__(self):
        self._context = rclpy.Context()
        rclpy.init(args=[], context=self._context, signal_handler_options=SignalHandlerOptions.NO)
        self.node = rclpy.create_node(
            "probe", context=self._context, start_parameter_services=False
        )
        self._executor = SingleThreadedExecutor(context=self._context)
        self._executor.add_node(self.node)
        self._publishers, self._clients = {}, {}
        self._raw = defaultdict(list)
        self.name = "/ridgekf"
        self.reports = []
        self.watched = []  # processes whose end would make any wait pointless
        self.node.create_subscription(DiagnosticArray, "/diagnostics", self.reports.append, 10)

    def close(self):
        self._executor.shutdown()
        self.node.destroy_node()
        self._context.try_shutdown()

    def until(self, condition, meanwhile=lambda: None):
        deadline = time.monotonic() + PATIENCE
        while not (result := condition()):
            latest = [(s.name, s.message) for report in self.reports[-1:] for s in report.status]
            assert time.monotonic() < deadline, f"timed out; the last diagnostics: {latest}"
            for process in self.watched:
                assert process.popen.poll() is None, process.log
            meanwhile()
            self._executor.spin_once(timeout_sec=0.02)
        return result

    def listen(self, topic, type_name):
        """Return a live view of a topic's messages, once the node publishes it."""
        kind = message_class(type_name)
        self.node.create_subscription(kind, topic, self._raw[topic].append, DEEP, raw=True)
        self.until(lambda: self.node.count_publishers(topic))
        self.next_report()  # by then the node has matched us as well
        return _Heard(self._raw[topic], kind)

    def advertise(self, topic, type_name, qos=DEEP):
        self._publishers[topic] = self.node.create_publisher(message_class(type_name), topic, qos)
        return self._publishers[topic]

    def connect(self, topics):
        """Advertise {topic: type}, and wait until the node takes each."""
        new = [self.advertise(*item) for item in topics.items() if item[0] not in self._publishers]
        if new:
            self.until(lambda: all(publisher.get_subscription_count() for publisher in new))
            self.next_report()

    def withdraw(self, topic):
        self.node.destroy_publisher(self._publishers.pop(topic))

    def send(self, stream, clock=False, keep_up=None):
        """Publish simulated messages. `keep_up` is the output that may not fall far behind."""
        stream = list(stream)
        types = {sent.topic: sent.type_name for sent in stream}
        self.connect(types | ({"/clock": "rosgraph_msgs/msg/Clock"} if clock else {}))
        encoders = {topic: messages.encoder(name) for topic, name in types.items()}
        checked = stream[0].message.stamp
        for topic, _, message in stream:
            if clock:
                self.set_clock(message.stamp)
            self._publishers[topic].publish(encoders[topic](message))
            # Topics may overtake each other; this keeps that within the filter's history.
            if keep_up is not None and message.stamp - checked >= messages.NANOSECONDS:
                checked = message.stamp
                self.reach(keep_up, checked - messages.NANOSECONDS // 2)

    def until_delivered(self):
        """Wait until the reliable subscribers have all that was sent in their queues."""
        for publisher in self._publishers.values():
            assert publisher.wait_for_all_acked(Duration(seconds=PATIENCE))

    def reach(self, heard, stamp):
        """Wait for the estimate at a stamp, or the first after it."""
        self.until(lambda: heard and stamp_of(heard[-1]) >= stamp)
        index = len(heard) - 1
        while index and stamp_of(heard[index - 1]) >= stamp:
            index -= 1
        return heard[index]

    def set_clock(self, stamp):
        message = Clock()
        message.clock.sec, message.clock.nanosec = divmod(stamp, messages.NANOSECONDS)
        self._publishers["/clock"].publish(message)

    def next_report(self):
        for _ in range(DEEP):  # what waits in our own queues is not news
            self._executor.spin_once(timeout_sec=0)
        seen = len(self.reports)
        self.until(lambda: len(self.reports) > seen)

    def status(self, name):
        wanted = f"{self.name[1:]}: {name}"
        found = (s for report in self.reports[-1:] for s in report.status if s.name == wanted)
        return next(found, None)

    def says(self, name, text):
        return self.until(lambda: (s := self.status(name)) and text in s.message and s)

    def count(self, name, key):
        status = self.status(name)
        return int(values_of(status).get(key, 0)) if status else 0

    def call(self, service, kind=Empty, **request):
        if service not in self._clients:
            self._clients[service] = self.node.create_client(kind, service)
            self.until(self._clients[service].service_is_ready)
        future = self._clients[service].call_async(kind.Request(**request))
        self.until(future.done)
        return future.result()

    def set(self, name, value):
        setting = Parameter(name, value=value).to_parameter_msg()
        service = f"{self.name}/set_parameters"
        return self.call(service, srv.SetParameters, parameters=[setting]).results[0]

    def set_together(self, values):
        settings = [Parameter(name, value=v).to_parameter_msg() for name, v in values.items()]
        service = f"{self.name}/set_parameters_atomically"
        return self.call(service, srv.SetParametersAtomically, parameters=settings).result

    def get(self, name):
        (value,) = self.call(f"{self.name}/get_parameters", srv.GetParameters, names=[name]).values
        return rclpy.parameter.parameter_value_to_python(value)


class _Heard:
    """Deserialises only the messages that a test looks at."""

    def __init__(self, raw, kind):
        self._raw, self._kind = raw, kind

    def __len__(self):
        return len(self._raw)

    def __getitem__(self, index):
        return deserialize_message(self._raw[index], self._kind)


def stamp_of(message):
    header = message.transforms[0].header if hasattr(message, "transforms") else message.header
    return header.stamp.sec * messages.NANOSECONDS + header.stamp.nanosec


def xyz(vector):
    return [vector.x, vector.y, vector.z]


def position_of(odometry):
    return xyz(odometry.pose.pose.position)


def values_of(status):
    return {pair.key: pair.value for pair in status.values}
