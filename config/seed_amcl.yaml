# Beside AMCL, which keeps map to odom: localizer.launch.xml params_file:=<this file>.
/**/vlp_localizer:
  ros__parameters:
    tf_broadcast: false
    seed_amcl: true
    seed_distance: 0.5  # metres that AMCL may be off before it is seeded again
