<?xml version="1.0" encoding="UTF-8"?>
<!--
  Asks peers to reach this process by UDP. When Fast DDS first opens a peer's shared-memory port,
  it can sleep for a third of a second, and the whole process sends nothing meanwhile.
-->
<profiles xmlns="http://www.eprosima.com">
  <participant profile_name="stl_mpc" is_default_profile="true">
    <rtps>
      <defaultUnicastLocatorList>
        <locator><udpv4/></locator>
      </defaultUnicastLocatorList>
    </rtps>
  </participant>
</profiles>
