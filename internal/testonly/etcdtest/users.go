package etcdtest

import (
	"context"
	"errors"

	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/plugsafe/plugsafe/internal/store/layout"
)

// RequireUser turns etcd's authentication on, with a user who has rights on the default prefix alone.
func RequireUser(ctx context.Context, root *clientv3.Client, name, password string) error {
	readWrite := clientv3.PermissionType(clientv3.PermReadWrite)
	end := clientv3.GetPrefixRangeEnd(layout.DefaultPrefix)
	return errors.Join(
		failure(root.RoleAdd(ctx, "root")),
		failure(root.UserAdd(ctx, "root", "root")),
		failure(root.UserGrantRole(ctx, "root", "root")),
		failure(root.RoleAdd(ctx, name)),
		failure(root.UserAdd(ctx, name, password)),
		failure(root.UserGrantRole(ctx, name, name)),
		failure(root.RoleGrantPermission(ctx, name, layout.DefaultPrefix, end, readWrite)),
		failure(root.AuthEnable(ctx)),
	)
}

func failure[T any](_ T, err error) error { return err }
