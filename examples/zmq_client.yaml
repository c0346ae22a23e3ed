# For `ridgekf serve`, with examples/zmq_client.py as its sensor.
/**:
  ros__parameters:
    two_d_mode: true
    twist0: wheels
    twist0_config: [false, false, false,  false, false, false,  true, true, false,  false, false, true,  false, false, false]
    twist0_covariance: [0.0004]
    zmq:
      input: tcp://127.0.0.1:5555
      output: tcp://127.0.0.1:5556
      control: tcp://127.0.0.1:5557
