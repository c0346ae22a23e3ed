# A robot with differential or skid steering. See docs/vehicles.md.
/**:
  ros__parameters:
    vehicle: wheeled
    odom0: odom
    imu0: imu/data  # optional, with or without an orientation

    # Outdoors, add a receiver. The node then publishes map -> odom:
    # gnss0: gps/fix
    # world_frame: map
    # publish_odom: true  # odom -> base_link too, unless the wheel controller publishes it
