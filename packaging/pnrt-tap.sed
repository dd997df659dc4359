# Makes the tap's unit from pnrt.service, so that their hardening is written once.
s|^Description=.*|Description=pnrt PROFINET tap|
s|^ExecStart=.*|ExecStart=/usr/bin/pnrt tap /etc/pnrt/tap.toml|
s|=CAP_NET_RAW .*|=CAP_NET_RAW CAP_NET_ADMIN|
/^# For the outputs/,/^ExecStopPost/d
/^# Long enough/d
/^# For the socket/,/^RuntimeDirectoryPreserve/d
/^LimitRTPRIO/d
/^LimitMEMLOCK/d
/^# The files' own/,/^ReadWritePaths/c\
PrivateDevices=yes\
RestrictRealtime=yes\
# It turns IPv6 and ARP off on its interface.\
ReadWritePaths=/proc/sys/net
s| AF_XDP$||
s| bpf$||
/^# It keeps the tuning/,/^ReadOnlyPaths/c\
ProtectKernelTunables=yes\
ProtectProc=invisible
