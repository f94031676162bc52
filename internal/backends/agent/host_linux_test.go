package agent

import (
	"fmt"
	"slices"
	"strings"
	"testing"
)

func TestAUserIsReadAsDockerReadsIt(t *testing.T) {
	const passwd, groups = "root:x:0:0::/root:/bin/sh\ndb:x:999:998::/var/lib/db:/bin/sh", "db:x:998:\ncerts:x:70:web,db\ndbx:x:71:dbx\n"
	for given, want := range map[string]string{
		"db": "db 999:998 [70] /var/lib/db", "999": "db 999:998 [70] /var/lib/db", "db:certs": "db 999:70 [] /var/lib/db",
		"1234": " 1234:0 [] /", "1234:5": " 1234:5 [] /",
		"web": `no user "web"`, "db:web": `no group "web"`, "-1": `no user "-1"`,
	} {
		u, err := findUser(given, passwd, groups)
		if err != nil && !strings.Contains(err.Error(), want) || err == nil && fmt.Sprintf("%s %d:%d %v %s", u.name, u.uid, u.gid, u.groups, u.home) != want {
			t.Errorf("%s gives %+v (%v), want %s", given, u, err, want)
		}
	}
}

func TestANodesNameLosesEveryOtherAddress(t *testing.T) {
	hosts := "# n1 is ours\n127.0.0.1 localhost n1\n127.0.1.1\tn2 # Debian's\n192.0.2.9 n3" + ownLineMark + "192.0.2.10 n10"
	if got, want := otherLines(hosts, []string{"n1", "n2"}), "# n1 is ours\n127.0.0.1 localhost\n192.0.2.10 n10\n"; got != want {
		t.Errorf("got %q, want %q", got, want)
	}
}

func TestNodesProcessIDsLieFarApart(t *testing.T) {
	const limit, nodes = 32768, 20
	for _, tag := range []string{"0badcafe", "12345678"} {
		var firsts []int
		for number := range nodes {
			firsts = append(firsts, firstPID(tag, number+1, limit))
		}
		slices.Sort(firsts)
		for i, next := range append(firsts[1:], limit) {
			if next-firsts[i] < limit/nodes/3 {
				t.Errorf("%d is too near the next of %v", firsts[i], firsts)
			}
		}
	}
	if firstPID("0badcafe", 1, limit) == firstPID("12345678", 1, limit) {
		t.Error("two runs give their first nodes the same ids")
	}
}
