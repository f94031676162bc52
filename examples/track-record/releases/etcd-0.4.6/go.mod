module faultline.example/etcd-0.4.6

go 1.26.0

tool faultline.example/etcd-0.4.6

require github.com/coreos/etcd v0.4.6
