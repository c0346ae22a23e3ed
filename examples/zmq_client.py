"""Drives a quarter circle through `ridgekf serve --config examples/zmq_client.yaml`.

It needs only pyzmq. The input, output and control endpoints may be given as arguments.
"""

import json
import math
import sys
import time

import zmq

SECONDS, RATE = 2, 50
endpoints = sys.argv[1:] or [f"tcp://127.0.0.1:{port}" for port in (5555, 5556, 5557)]

context = zmq.Context()
context.linger, context.rcvtimeo = 0, 10_000  # fail, rather than hang, where nothing serves
sensor, estimates, control = (context.socket(kind) for kind in (zmq.PUSH, zmq.SUB, zmq.REQ))
for socket, endpoint in zip((sensor, estimates, control), endpoints, strict=True):
    socket.connect(endpoint)
estimates.subscribe("odometry/filtered")

control.send_json({"set": {"ridge.method": "snr"}})
if not control.poll(10_000):
    sys.exit(f"Nothing answers on {endpoints[2]}: start ridgekf serve first.")
print(control.recv_json())

start = time.time_ns()
for step in range(SECONDS * RATE + 1):
    stamp = start + step * 10**9 // RATE
    time.sleep(max(0, stamp - time.time_ns()) / 1e9)
    message = {
        "header": {"stamp": {"sec": stamp // 10**9, "nanosec": stamp % 10**9}},
        "twist": {"linear": {"x": math.pi / 4}, "angular": {"z": math.pi / 4}},
    }
    sensor.send_multipart([b"wheels", json.dumps(message).encode()])

while True:
    odometry = json.loads(estimates.recv_multipart()[1])
    if odometry["timestamp"] >= stamp / 1e9:
        break
print("x = {x:.1f} m, y = {y:.1f} m".format(**odometry["pose"]["pose"]["position"]))
for socket in sensor, estimates, control:
    socket.close()
