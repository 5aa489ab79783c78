package web

const LostFor = lostFor

// SceneAt lets tests choose the time. They cannot be in this package, as the lab imports it.
var SceneAt = (*Stage).scene
