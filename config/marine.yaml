# An underwater vehicle with a DVL, a compass IMU and a depth sensor. See docs/vehicles.md.
/**:
  ros__parameters:
    vehicle: marine
    world_frame: map
    publish_tf: false  # true gives map -> odom, which needs odom -> base_link on /tf
    twist0: dvl/twist
    imu0: imu/data
    pressure0: pressure  # a boat has none
    # pressure0_medium: fresh_water
    gnss0: gnss/fix  # at the surface. Leave it out if there is no receiver
