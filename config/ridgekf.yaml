# An indoor wheeled robot: wheel odometry and an IMU give odom -> base_link.
#
#   ros2 launch ridgekf_node ridgekf.launch.py params_file:=ridgekf.yaml
#   ridgekf check --config ridgekf.yaml
#
# docs/parameters.md lists every parameter. The key /** suits a node of any name.
/**:
  ros__parameters:
    frequency: 50.0           # of odometry/filtered and the transform, in Hz
    sensor_timeout: 0.1       # after this long without data, the output is predicted
    two_d_mode: true          # a flat floor: z, roll and pitch stay at zero

    odom_frame: odom
    base_link_frame: base_link
    world_frame: odom         # map, with a source of absolute pose, publishes map -> odom
    publish_tf: true          # then turn off the wheel driver's own odom -> base_link

    # A mask says which of a message's values to fuse, on the sensor's own axes:
    #   x   y   z      roll   pitch   yaw
    #   vx  vy  vz     vroll  vpitch  vyaw
    #   ax  ay  az

    # Velocities, as the wheels' pose is only their sum. The zero in vy is a measurement too:
    # it says that the robot does not slide sideways.
    odom0: odom
    odom0_config: [false, false, false,   false, false, false,
                   true,  true,  false,   false, false, true,
                   false, false, false]

    # The rate of turn alone, as a compass misleads indoors.
    imu0: imu/data
    imu0_config: [false, false, false,   false, false, false,
                  false, false, false,   false, false, true,
                  false, false, false]
    imu0_gyro_bias_variance: 1.0e-4   # above 0, the gyro's bias is estimated
    # Where TF does not say how the IMU is mounted: x, y, z, roll, pitch, yaw.
    # imu0_mount: [0.0, 0.0, 0.1, 0.0, 0.0, 0.0]

    # The ridge holds the motion that no sensor observes. Both values change at run time:
    #   ros2 param set /ridgekf ridge.method none
    ridge:
      method: harmonic
      condition_threshold: 500.0
