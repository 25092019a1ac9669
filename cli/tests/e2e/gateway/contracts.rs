use super::*;

fn field(name: &str, kind: &str, value: impl ToString) -> Value {
    json!({"name": name, "type": kind, "value": value.to_string()})
}

#[test]
fn calls_objects_and_events_have_named_fields_wherever_they_appear() {
    let net = Net::up("--validators 1");
    let api = Api::of(&net);
    let module = net.json("publish --example jar --from alice")["module"].take();
    let key = SecretKey::from_seed([7; 32]);
    let owner = cuttlefish_protocol::Address::of_key(key.public());
    api.post("faucet", &json!({"address": owner}));
    let call = |function, objects, arguments| json!({"type": "call", "module": module, "function": function, "objects": objects, "arguments": arguments});
    let run = |command: &Value| api.post("transactions", &api.signed(&key, json!({"commands": [command]})));

    let open = call("open", json!([]), json!([owner]));
    let trial = api.post("transactions/build", &json!({"payer": owner, "commands": [open]}));
    let (shown, empty_jar) = (&trial["transaction"]["commands"][0], json!([field("deposits", "number", 0)]));
    assert_eq!(shown["fields"], json!([field("owner", "address", owner)]));
    assert_eq!(trial["written"][1]["contents"]["fields"], empty_jar);

    let signed = json!({"transaction": trial["transaction"]["bcs"], "witness": witness(&key, &trial["transaction"])});
    let jar = api.post("transactions", &signed)["effects"]["written"][1]["id"].take();
    assert_eq!(api.get(&format!("objects/{}", text(&jar)))["contents"]["fields"], empty_jar);
    assert!(
        api.all(&format!("accounts/{owner}/objects?limit=9")).iter().any(|it| it["contents"]["fields"] == empty_jar)
    );

    let smashed = run(&call("smash", json!([jar]), json!([owner])));
    net.await_checkpointed([text(&smashed["digest"]).parse().unwrap()]);
    let (payload, values) = (
        json!([field("jar", "text", text(&jar))]),
        json!([field("jar", "id", text(&jar)), field("to", "address", owner)]),
    );
    assert_eq!(smashed["effects"]["events"][0]["fields"], payload);
    assert_eq!(api.all("events?limit=9")[0]["event"]["fields"], payload);
    let listed = api.all("transactions?limit=9").remove(0);
    let entry = api.all(&format!("checkpoints/{}/entries?limit=9", listed["checkpoint"])).pop().unwrap();
    let latest = api.all(&format!("accounts/{owner}/history?limit=9")).remove(0);
    for seen in [api.get(&format!("transactions/{}", text(&smashed["digest"]))), listed, entry, latest] {
        assert_eq!(seen["transaction"]["commands"][0]["fields"], values);
        assert_eq!(seen["effects"]["events"][0]["fields"], payload);
    }

    // A command from a reply can be sent back as it is.
    assert_eq!(run(shown)["status"], "success");
    let described = &api.get(&format!("objects/{}", text(&module)))["contents"]["description"];
    assert_eq!(
        described["types"],
        json!([{"name": "jar", "doc": "", "fields": [{"name": "deposits", "type": "u64"}]}])
    );
}
