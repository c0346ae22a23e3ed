# Nav2 indoors. This filter publishes odom -> base_footprint, and AMCL publishes map -> odom.
/**:
  ros__parameters:
    vehicle: wheeled  # or car, omni or legged
    two_d_mode: true
    world_frame: odom
    base_link_frame: base_footprint  # the root of the URDF

    # Turn the wheel controller's own transform off: enable_odom_tf: false in ros2_control.
    odom0: odom
    imu0: imu/data
