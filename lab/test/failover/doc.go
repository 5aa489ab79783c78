// Package failover tests two controllers that share an etcd of three members, each on a host of its own.
package failover
