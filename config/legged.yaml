# A robot that walks. See docs/vehicles.md.
/**:
  ros__parameters:
    vehicle: legged
    odom0: leg_odom
    imu0: imu/data

    # A localiser's pose, such as that of lidar SLAM, ends the drift:
    # pose0: slam/pose
    # world_frame: map
    # publish_odom: true
