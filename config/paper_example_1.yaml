# The example of Li, Gui, Gu, Han and Du, "Ridge-Type Kalman Filter and Its Algorithm":
# four constant states, seen through five nearly collinear rows. The truth is 2, 4, 6, 8.
/**:
  ros__parameters:
    motion_model: linear
    linear.transition: [1.0, 0.0, 0.0, 0.0,
                        0.0, 1.0, 0.0, 0.0,
                        0.0, 0.0, 1.0, 0.0,
                        0.0, 0.0, 0.0, 1.0]
    process_noise_covariance: [0.01, 0.01, 0.01, 0.01]
    initial_state: [2.001, 4.001, 6.001, 8.001]
    initial_estimate_covariance: [1.0, 1.0, 1.0, 1.0]

    # A Float64MultiArray of five values. One transition precedes each message.
    vector0: measurement
    vector0_matrix: [1.0, -1.0, 1.0, 0.0,
                     -2.0, 4.2, 0.0, 1.0,
                     3.0, -2.0, 4.0, 8.0,
                     -1.0, 2.0, 0.0, 0.0,
                     0.0, 1.0, 1.0, 2.0]
    vector0_covariance: [0.25, 0.25, 0.25, 0.25, 0.25]

    # As in the paper: always on, and P is the mean squared error.
    ridge.method: harmonic
    ridge.condition_threshold: 1.0
    ridge.covariance: mse
