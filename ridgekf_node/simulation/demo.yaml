# The demo's robot has wheels, an IMU and RTK. Nothing here says that its antenna is off the base.
/**:
  ros__parameters:
    use_sim_time: true
    frequency: 10.0
    vehicle: wheeled
    world_frame: map
    publish_tf: false
    odom0: odom
    imu0: imu
    gnss0: fix
    gnss_datum: [48.1, 11.6, 520.0]
    ridge:
      fixed_lambda: 1000000.0  # so that the method `fixed` holds every calibration at zero
