"""Runs our executables in other processes, and talks to them over DDS."""

import json
import os
import signal
import subprocess
import sys
import time
import uuid
from functools import cache
from pathlib import Path

import rclpy
from diagnostic_msgs.msg import DiagnosticArray
from lifecycle_msgs.srv import ChangeState
from rcl_interfaces.srv import SetParameters
from rclpy.executors import SingleThreadedExecutor
from rclpy.parameter import Parameter
from rclpy.signals import SignalHandlerOptions

from vlp_localizer.ros.shared_memory import use_large_segment

REPO = Path(__file__).resolve().parents[2]
PATIENCE = 40.0  # Only a failing test waits this long.
_NAP = (
    0.05  # The same throughout a wait, or rclpy starts its round again and starves the later subscriptions.
)


@cache
def _join_domain():
    """Loopback only, and a domain for each test process."""
    os.environ.update(ROS_DOMAIN_ID=str(os.getpid() % 100 + 1), ROS_AUTOMATIC_DISCOVERY_RANGE="LOCALHOST")
    if os.environ.get("ROS_DISTRO") == "humble":
        os.environ["ROS_LOCALHOST_ONLY"] = "1"
    use_large_segment()
    rclpy.init(args=[], signal_handler_options=SignalHandlerOptions.NO)


class Process:
    def __init__(self, command, log, environment):
        self._log = log
        with log.open("w") as stream:
            self.child = subprocess.Popen(command, stdout=stream, stderr=stream, env=os.environ | environment)

    @property
    def log(self):
        return self._log.read_text()

    def stop(self, number=signal.SIGINT):
        self.child.send_signal(number)
        return self.wait()

    def wait(self, timeout=PATIENCE):
        try:
            return self.child.wait(timeout)
        finally:
            self.child.kill()

    @property
    def megabytes(self):
        """Resident memory that is the process's own, without Fast DDS's shared segments and libraries."""
        return self._status("RssAnon") / 1024

    @property
    def peak_megabytes(self):
        return self._status("VmHWM") / 1024

    @property
    def cpu_seconds(self):
        fields = Path(f"/proc/{self.child.pid}/stat").read_text().rpartition(")")[2].split()
        return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")

    def _status(self, key):
        lines = Path(f"/proc/{self.child.pid}/status").read_text().splitlines()
        return next(int(line.split()[1]) for line in lines if line.startswith(key))


class Rig:
    """A namespace of its own, with TF and diagnostics moved into it.

    On leaving, every process that still runs gets Ctrl-C and must exit cleanly.
    """

    def __init__(self, folder, namespace=None):
        _join_domain()
        self.folder = folder
        self.namespace = namespace or f"/test_{uuid.uuid4().hex[:8]}"
        self.node = rclpy.create_node("rig", namespace=self.namespace, start_parameter_services=False)
        self._executor = SingleThreadedExecutor()
        self._executor.add_node(self.node)
        self._processes = []
        self.diagnostics = self.listen(DiagnosticArray, "diagnostics")

    def __enter__(self):
        return self

    def __exit__(self, *_):
        running = [process for process in self._processes if process.child.poll() is None]
        codes = [process.stop() for process in running]
        self._executor.shutdown()
        self.node.destroy_node()
        logs = "\n".join(process.log for process in self._processes)
        assert not any(codes) and "Traceback" not in logs, logs

    def start(self, executable, *arguments, ros_args=(), environment=None, **parameters):
        command = [sys.executable, str(REPO / "scripts" / executable), *map(str, arguments), "--ros-args"]
        for rule in (
            f"__ns:={self.namespace}",
            "/tf:=tf",
            "/tf_static:=tf_static",
            "/diagnostics:=diagnostics",
        ):
            command += ["-r", rule]
        command += map(str, ros_args)
        for name, value in parameters.items():
            command += ["-p", f"{name}:={json.dumps(value, default=str)}"]
        log = self.folder / f"{self.namespace[1:]}_{len(self._processes)}_{Path(executable).stem}.log"
        environment = {"ROS_PYTHON_CHECK_FIELDS": "1"} if environment is None else environment
        self._processes.append(Process(command, log, environment))
        return self._processes[-1]

    def listen(self, kind, topic, qos=200):
        """A list that fills while the rig waits."""
        heard = []
        self.node.create_subscription(kind, topic, heard.append, qos)
        return heard

    def until(self, done, what="the node", timeout=PATIENCE):
        end = time.monotonic() + timeout
        while not (result := done()):
            if time.monotonic() > end:
                said = self.diagnostics[-1].status[0].message if self.diagnostics else ""
                logs = "\n".join(process.log for process in self._processes)
                raise AssertionError(f"gave up waiting for {what}\ndiagnostics: {said}\n{logs}")
            self._executor.spin_once(_NAP)
        return result

    def pause(self, seconds):
        end = time.monotonic() + seconds
        while time.monotonic() < end:
            self._executor.spin_once(min(seconds, _NAP))

    def matched(self, *publishers):
        for publisher in publishers:
            self.until(publisher.get_subscription_count, f"a subscriber of {publisher.topic_name}")
        self.pause(0.3)  # The other side may learn of the match later.

    def diagnosis(self, text="", meanwhile=lambda: None):
        """The next diagnostic status whose message has this text, with its values as a dict."""
        self.diagnostics.clear()

        def found():
            meanwhile()
            return [s for array in self.diagnostics for s in array.status if text in s.message]

        status = self.until(found, f"diagnostics that say {text!r}")[0]
        return status, {pair.key: pair.value for pair in status.values}

    def call(self, kind, service, **fields):
        client = self.node.create_client(kind, service)
        self.until(client.service_is_ready, service)
        future = client.call_async(kind.Request(**fields))
        self.until(future.done, service)
        self.node.destroy_client(client)
        return future.result()

    def change_state(self, transition, node="vlp_localizer"):
        request = ChangeState.Request().transition
        request.id = getattr(request, f"TRANSITION_{transition.upper()}")
        return self.call(ChangeState, f"{node}/change_state", transition=request).success

    def set_parameter(self, name, value, node="vlp_localizer"):
        parameters = [Parameter(name, value=value).to_parameter_msg()]
        return self.call(SetParameters, f"{node}/set_parameters", parameters=parameters).results[0]
