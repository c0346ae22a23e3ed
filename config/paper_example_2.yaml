# The example of "Double-parameter ridge-type Kalman filter based on signal-to-noise ratio test":
# five states, seen through seventeen rows whose third column nearly depends on two others.
/**:
  ros__parameters:
    motion_model: linear
    linear.transition: [1.3108, 0.1503, 0.9499, 0.205, -0.1128,
                        -0.3095, -0.2044, -0.5043, -0.4275, 0.7652,
                        -0.5322, 0.0568, 0.0425, 0.2323, -0.2351,
                        -0.2435, -0.0473, 0.4017, -0.5181, 0.0249,
                        -0.0572, 0.3914, 0.1991, -0.7387, -0.2515]
    process_noise_covariance: [1.0, 1.0, 1.0, 1.0, 1.0]
    initial_state: [200.01, 15.01, 35.01, 16.01, -2.79]
    initial_estimate_covariance: [1.0, 1.0, 1.0, 1.0, 1.0]

    # H changes at each step, so there is no vector0_matrix. Each message is a Float64MultiArray
    # of rows, each of five entries of H and then one of z.
    vector0: measurement
    vector0_covariance: [0.25]

    ridge.method: snr
    ridge.condition_threshold: 500.0
    ridge.covariance: mse
