# A wheeled robot with GNSS and an IMU that gives an orientation. This one node does the work of
# robot_localization's global filter and navsat_transform_node, and needs no yaw offset.
/**:
  ros__parameters:
    frequency: 30.0
    world_frame: map  # publishes map -> odom; the wheel controller publishes odom -> base_link
    # gnss_datum: [48.137, 11.575, 520.0]  # latitude, longitude, altitude; else the first fix

    gnss0: gps/fix
    # gnss0_mount: [-0.2, 0.0, 0.6, 0.0, 0.0, 0.0]  # the antenna, where TF does not have it

    odom0: odom
    odom0_config: [false, false, false,  false, false, false,  true, true, true,
                   false, false, false,  false, false, false]
    odom0_scale_variance: 0.001

    # Its yaw may point anywhere and wander: the offset is estimated.
    imu0: imu/data
    imu0_config: [false, false, false,  true, true, true,  false, false, false,
                  true, true, true,  false, false, false]
