# A drone with an IMU, a GNSS receiver and a barometer. See docs/vehicles.md.
/**:
  ros__parameters:
    vehicle: aerial
    world_frame: map
    publish_tf: false  # true gives map -> odom, which needs odom -> base_link on /tf
    imu0: imu/data  # with a compass, or else the heading shows only in manoeuvres
    gnss0: gnss/fix
    pressure0: barometer

    # Indoors, in place of the receiver:
    # twist0: optical_flow/twist
    # altimeter0: rangefinder
