# A car with a GNSS receiver, wheel speed and an IMU that gives no orientation.
# None of its messages states a covariance. The heading is found from the GNSS track.
/**:
  ros__parameters:
    world_frame: map
    publish_tf: false  # true gives map -> odom, which needs odom -> base_link on /tf
    # The origin of the map. Leave it out to start from the first fix.
    gnss_datum: [37.7209977, -122.4723053, 33.37]

    gnss0: /gnss/fix
    gnss0_covariance: [1.0, 1.0, 4.0]  # east, north, up
    # This receiver's fixes are stamped late. At 18 m/s, 80 ms is 1.4 m.
    gnss0_time_offset: -0.08

    # vy and vz are the zeros of a vehicle that neither slides nor flies.
    twist0: /vehicle/twist
    twist0_config: [false, false, false,  false, false, false,  true, true, true,
                    false, false, false,  false, false, false]
    twist0_covariance: [0.01, 0.01, 0.01]
    twist0_scale_variance: 0.001  # tyres wear

    # With no orientation in the message, gravity gives roll and pitch.
    imu0: /imu/data_raw
    imu0_config: [false, false, false,  false, false, false,  false, false, false,
                  true, true, true,  true, true, true]
    imu0_remove_gravitational_acceleration: true
    imu0_covariance: [0.00001, 0.00001, 0.00001,  0.25, 0.25, 0.25]
    imu0_gyro_bias_variance: 0.000001
    imu0_accel_bias_variance: 0.25  # also takes up a mount that is a few degrees off level

    # Little attitude noise, so that the gyro carries the heading through an outage.
    process_noise_covariance: [0.05, 0.05, 0.06,  0.00001, 0.00001, 0.00001,
                               0.025, 0.025, 0.04,  0.01, 0.01, 0.02,  1.0, 1.0, 1.0]
