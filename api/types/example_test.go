package types_test

import (
	"fmt"

	"github.com/plugsafe/plugsafe/api/types"
)

func ExampleSecret() {
	login := types.BasicAuth{Username: "plugsafe", Password: types.NewSecret("hunter2")}
	fmt.Printf("%+v\n", login)
	fmt.Println(len(login.Password.Reveal()))
	// Output:
	// {Username:plugsafe Password:[redacted]}
	// 7
}
