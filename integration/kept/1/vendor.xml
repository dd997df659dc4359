<?xml version="1.0" encoding="UTF-8"?>
<ISO15745Profile xmlns="http://www.profibus.com/GSDML/2003/11/DeviceProfile">
  <ProfileBody>
    <DeviceIdentity VendorID="0xFFF0" DeviceID="0x0007">
      <InfoText TextId="Info"/>
      <VendorName Value="Müller &amp; Söhne"/>
    </DeviceIdentity>
    <DeviceFunction><Family MainFamily="I/O" ProductFamily="Samples"/></DeviceFunction>
    <ApplicationProcess>
      <DeviceAccessPointList>
        <DeviceAccessPointItem ID="Head" PhysicalSlots="0..3" FixedInSlots="0" ModuleIdentNumber="0x10" MinDeviceInterval="64" DNS_CompatibleName="Sample-IO">
          <ModuleInfo>
            <Name TextId="Head"/>
            <OrderNumber Value="S-1"/>
            <HardwareRelease Value="A3"/>
            <SoftwareRelease Value="V2.10"/>
          </ModuleInfo>
          <UseableModules>
            <ModuleItemRef ModuleItemTarget="Plain" AllowedInSlots="1..2"/>
            <ModuleItemRef ModuleItemTarget="Qualified" AllowedInSlots="1 2" UsedInSlots="1"/>
            <ModuleItemRef ModuleItemTarget="Drive" FixedInSlots="3"/>
          </UseableModules>
          <VirtualSubmoduleList>
            <VirtualSubmoduleItem ID="Head 1" SubmoduleIdentNumber="0x1"><IOData/></VirtualSubmoduleItem>
          </VirtualSubmoduleList>
        </DeviceAccessPointItem>
      </DeviceAccessPointList>
      <ModuleList>
        <ModuleItem ID="Plain" ModuleIdentNumber="0x20">
          <ModuleInfo><Name TextId="Inputs"/></ModuleInfo>
          <VirtualSubmoduleList>
            <VirtualSubmoduleItem ID="Plain 1" SubmoduleIdentNumber="0x1">
              <IOData><Input><DataItem DataType="Unsigned8" TextId="Inputs"/></Input></IOData>
            </VirtualSubmoduleItem>
          </VirtualSubmoduleList>
        </ModuleItem>
        <ModuleItem ID="Qualified" ModuleIdentNumber="0x20">
          <ModuleInfo><Name TextId="Qualified"/></ModuleInfo>
          <VirtualSubmoduleList>
            <VirtualSubmoduleItem ID="Qualified 1" SubmoduleIdentNumber="0x101">
              <IOData>
                <Input>
                  <DataItem DataType="OctetString" Length="2" UseAsBits="true" TextId="Inputs">
                    <BitDataItem BitOffset="1" TextId="On"/>
                  </DataItem>
                  <DataItem DataType="Float32+Unsigned8" TextId="Size"/>
                  <Channel Number="4">
                    <Data BitOffset="16" BitLength="32"/>
                    <Quality BitOffset="48" Format="Status"/>
                  </Channel>
                </Input>
              </IOData>
              <RecordDataList>
                <ParameterRecordDataItem Index="128" Length="10">
                  <Name TextId="Size"/>
                  <Const Data="0xF0,0xFF"/>
                  <Ref DataType="Bit" ByteOffset="0" BitOffset="1" DefaultValue="1" ValueItemTarget="Switch" TextId="On"/>
                  <Ref DataType="BitArea" ByteOffset="1" BitOffset="2" BitLength="3" DefaultValue="2" AllowedValues="0..2 7" TextId="Size"/>
                  <Ref DataType="Integer16" ByteOffset="2" DefaultValue="-2" Changeable="false" TextId="Size"/>
                  <Ref DataType="Float32" ByteOffset="4" DefaultValue="1.5" AllowedValues="-0.5..1e3" TextId="Size"/>
                  <Ref DataType="VisibleString" Length="2" ByteOffset="8" DefaultValue="A" TextId="Size"/>
                </ParameterRecordDataItem>
              </RecordDataList>
            </VirtualSubmoduleItem>
          </VirtualSubmoduleList>
        </ModuleItem>
        <ModuleItem ID="Drive" ModuleIdentNumber="0x30" PhysicalSubslots="1..2">
          <ModuleInfo><Name TextId="Drive"/></ModuleInfo>
          <UseableSubmodules>
            <SubmoduleItemRef SubmoduleItemTarget="Safe" AllowedInSubslots="1" UsedInSubslots="1"/>
            <SubmoduleItemRef SubmoduleItemTarget="Speed" UsedInSubslots="2"/>
          </UseableSubmodules>
        </ModuleItem>
      </ModuleList>
      <SubmoduleList>
        <SubmoduleItem ID="Safe" SubmoduleIdentNumber="0x1E" API="14848" PROFIsafeSupported="1"><IOData/></SubmoduleItem>
        <SubmoduleItem ID="Speed" SubmoduleIdentNumber="0x1" API="14848">
          <IOData><Output><DataItem DataType="N2" TextId="Size"/></Output></IOData>
        </SubmoduleItem>
      </SubmoduleList>
      <ValueList>
        <ValueItem ID="Switch"><Assignments><Assign Content="1" TextId="On"/></Assignments></ValueItem>
      </ValueList>
      <ChannelDiagList>
        <ChannelDiagItem ErrorType="256">
          <Name TextId="Hot"/>
          <ExtChannelDiagList>
            <ExtChannelDiagItem ErrorType="2"><Name TextId="Size"/></ExtChannelDiagItem>
          </ExtChannelDiagList>
        </ChannelDiagItem>
      </ChannelDiagList>
      <ExternalTextList>
        <PrimaryLanguage>
          <Text TextId="Info" Value="A station for tests – 24 V"/>
          <Text TextId="Head" Value="Sample head"/>
          <Text TextId="Inputs" Value="Inputs"/>
          <Text TextId="Qualified" Value="Inputs with status"/>
          <Text TextId="Drive" Value="Drive"/>
          <Text TextId="On" Value="On"/>
          <Text TextId="Size" Value="Size"/>
          <Text TextId="Hot" Value="Above 80 °C"/>
        </PrimaryLanguage>
        <Language xml:lang="de"><Text TextId="Size" Value="Größe"/></Language>
      </ExternalTextList>
    </ApplicationProcess>
  </ProfileBody>
</ISO15745Profile>
