<?xml version="1.0" encoding="UTF-8"?>
<profiles xmlns="http://www.eprosima.com">
  <participant profile_name="stl_mpc" is_default_profile="true">
    <rtps>
      <!--
        Asks peers to reach this process by UDP. When Fast DDS first opens a peer's shared-memory
        port, it can sleep for a third of a second, and the whole process sends nothing meanwhile.
      -->
      <defaultUnicastLocatorList>
        <locator><udpv4/></locator>
      </defaultUnicastLocatorList>
      <!--
        Fast DDS 3.2's type lookup can crash a process when many start together. ROS matches
        topics by the type's name, and does not need it.
      -->
      <propertiesPolicy>
        <properties>
          <property>
            <name>fastdds.type_propagation</name>
            <value>disabled</value>
          </property>
        </properties>
      </propertiesPolicy>
    </rtps>
  </participant>
</profiles>
