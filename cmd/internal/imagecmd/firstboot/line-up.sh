#!/bin/sh
# In bridge mode, a router with a line gives leases, and the others take one.
if [ "$ACTION $INTERFACE" = "ifup wan" ]; then
	ubus call network.interface.copse_client down
	ubus call network.interface.copse_server up
fi
