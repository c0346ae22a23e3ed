# Nav2 with GPS. One node publishes map -> odom and odom -> base_footprint, and serves fromLL.
/**:
  ros__parameters:
    vehicle: wheeled  # or car, omni or legged
    two_d_mode: true
    world_frame: map
    publish_odom: true
    base_link_frame: base_footprint  # the root of the URDF
    state_file: ~/.ros/ridgekf_state.json  # keeps the datum and the calibrations

    gnss0: gps/fix
    # gnss_datum: [48.137, 11.575, 520.0]  # latitude, longitude, altitude; else the first fix

    # Turn the wheel controller's own transform off: enable_odom_tf: false in ros2_control.
    odom0: odom
    imu0: imu/data
