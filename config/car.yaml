# A car with a GNSS receiver and an IMU. See docs/vehicles.md.
/**:
  ros__parameters:
    vehicle: car
    world_frame: map
    publish_tf: false  # true gives map -> odom, which needs odom -> base_link on /tf
    gnss0: gnss/fix
    imu0: imu/data_raw
    twist0: vehicle/twist  # wheel speed. Without it, the accelerometer is integrated

    # The receiver's own velocity helps most where there is no wheel speed:
    # twist1: gnss/velocity
    # twist1_velocity_axes: world
