<?xml version="1.0" encoding="UTF-8"?>
<!--
  Fast DDS's default shared-memory segment is smaller than one picture, so most large best-effort pictures
  are lost. The segment belongs to the sender: start the camera driver with
    export FASTRTPS_DEFAULT_PROFILES_FILE=$(ros2 pkg prefix vlp_localizer)/share/vlp_localizer/config/fastdds.xml
  After Jazzy the variable is FASTDDS_DEFAULT_PROFILES_FILE.
  It adds to the usual transports, so network and discovery settings keep their meaning.
-->
<profiles xmlns="http://www.eprosima.com/XMLSchemas/fastRTPS_Profiles">
  <transport_descriptors>
    <transport_descriptor>
      <transport_id>large_shared_memory</transport_id>
      <type>SHM</type>
      <segment_size>33554432</segment_size>
    </transport_descriptor>
  </transport_descriptors>
  <participant profile_name="large_pictures" is_default_profile="true">
    <rtps>
      <userTransports>
        <transport_id>large_shared_memory</transport_id>
      </userTransports>
    </rtps>
  </participant>
</profiles>
