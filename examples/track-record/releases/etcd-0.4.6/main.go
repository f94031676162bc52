// Command etcd-0.4.6 starts that release's server. Its own main package holds a
// file that today's Go cannot parse.
package main

import (
	"log"
	"os"

	"github.com/coreos/etcd/config"
	"github.com/coreos/etcd/etcd"
)

func main() {
	settings := config.New()
	if err := settings.Load(os.Args[1:]); err != nil {
		log.Fatal(err)
	}
	etcd.New(settings).Run()
}
