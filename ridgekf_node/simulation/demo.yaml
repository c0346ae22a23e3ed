# The demo's robot. Its wheels give forward speed only, so nothing measures sideways or vertical
# speed, and a small bias of the accelerometer is integrated twice on those axes.
/**:
  ros__parameters:
    use_sim_time: true
    frequency: 20.0
    ridge:
      method: none  # the demo turns it on while the node runs
    twist0: wheels
    twist0_config: [false, false, false,  false, false, false,
                    true,  false, false,  false, false, false,  false, false, false]
    imu0: imu
    imu0_config: [false, false, false,  true, true, true,
                  false, false, false,  true, true, true,  true, true, true]
    imu0_remove_gravitational_acceleration: true
