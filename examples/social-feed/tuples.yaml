# anne and beth are on erin's list of close friends.
- {user: "user:anne", relation: close_friend, object: "user:erin"}
- {user: "user:beth", relation: close_friend, object: "user:erin"}
- {user: "user:anne", relation: member, object: "group:climbers"}
